"""What every package needs: errors, resources, storage, kernels and parallel work."""
