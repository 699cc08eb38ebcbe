"""Sound from any file or command, as one mono signal."""

from hmmtok.moved import forward_old_names

forward_old_names(__name__)
