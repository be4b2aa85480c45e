"""The LightningModule, its batches, and launching a job."""
