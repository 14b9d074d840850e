"""What the algorithms share: parameters, inputs, outputs, styles and dialogs."""
