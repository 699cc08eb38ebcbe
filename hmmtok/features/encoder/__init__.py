"""A pretrained speech encoder's layer as features. Only networks.py needs torch, and it is imported on first use."""
