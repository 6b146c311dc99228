"""What every layer uses: checks of input, labels of assets, tables for display, and facts of the machine."""
