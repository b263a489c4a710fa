"""The filters: WPE, the multichannel Wiener filter, MVDR beamformers, and the gains and networks that follow them."""
