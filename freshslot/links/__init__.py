"""Link models, their emulation, and the traces that they can replay."""
