"""Speaker clusters: groups of utterances that sound alike, each with its own feature transform.

They do for a folder of unlabelled recordings what speaker adaptation does for known speakers, in one pass: an
utterance takes the transform of the nearest cluster.
"""

from dataclasses import dataclass

import numpy as np

from hmmtok.features.moments import mean_and_variance


def describe_turns(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From split_moments: each turn's speech's mean and log deviation and background's mean; and its speech frames."""
    speech, background = moments[:, 0], moments[:, 1]
    one_frame = (speech + background) / (speech + background)[:, :1]  # stands in for a part that is missing
    mean, variance = mean_and_variance(speech + one_frame)
    background_mean = np.where(background[:, :1] > 0, mean_and_variance(background)[0], np.nan)
    return np.hstack([mean, 0.5 * np.log(variance + 1e-6), background_mean]), speech[:, 0]


@dataclass(frozen=True)
class SpeakerClusters:
    centre: np.ndarray  # of the descriptions
    scale: np.ndarray
    centroids: np.ndarray  # [cluster][description], centred and scaled
    transforms: np.ndarray  # [cluster][dim][dim + 1]

    def standardised(self, descriptions: np.ndarray) -> np.ndarray:
        return np.nan_to_num((descriptions - self.centre) * self.scale).astype(np.float32)

    def nearest(self, descriptions: np.ndarray) -> np.ndarray:
        points = self.standardised(descriptions)
        # One cluster at a time: all at once takes 50 MB for each hour of short utterances.
        return np.argmin([np.square(points - centroid).sum(axis=1) for centroid in self.centroids], axis=0)
