"""Competing HMMs on a self-organizing map."""

from hmmtok.moved import forward_old_names

forward_old_names(__name__)
