"""The Dirichlet-process HMM."""

from hmmtok.moved import forward_old_names

forward_old_names(__name__)
