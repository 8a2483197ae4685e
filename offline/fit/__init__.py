"""Link models from measurements."""
