"""The networks of the WaW models and the joint model: tensors in, tensors out."""
