# Settings for `neureo waw train` on two nodes of four GPUs: a pretrained encoder, fine-tuned under a BiLSTM.
# docs/tasks/gpu.md shows how to launch it under SLURM.
#
#     neureo waw train train.de train.links --config configs/multi-gpu.yaml --out waw
#
# In a config for `neureo run`, the same keys go under `waw:`.
model: contextual
encoder:
  pretrained: FacebookAI/xlm-roberta-base  # needs the `transformers` extra
  frozen: false
  width: 512
epochs: 5
batch_tokens: 8000  # words per process and step; with 8 processes, that suits a corpus of 20 million words or more
learning_rate: 0.002  # pretrained weights get a fiftieth of it

trainer:  # arguments of Lightning's Trainer
  accelerator: gpu
  devices: 4
  num_nodes: 2
  strategy: ddp
  precision: bf16-mixed
  gradient_clip_val: 1.0
  logger: csv
