"""Check what the function returned: a value, outputs, objectives or residuals."""
