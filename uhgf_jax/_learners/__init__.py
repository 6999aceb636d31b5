"""What turns inputs into beliefs: the protocol in `base`, the HGF in `hgf`, and the other families in `rivals`."""
