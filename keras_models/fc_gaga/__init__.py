"""FC-GAGA: Oreshkin et al., "Fully Connected Gated Graph Architecture", AAAI 2021."""
