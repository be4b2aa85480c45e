from pathlib import Path

import torch
from pytorch_lightning import Callback


class Witness(Callback):
    """Leaves what each process of a job saw in the job's folder."""

    def __init__(self):
        self.seen = {"losses": [], "sparse": False, "exchanges": 0}

    def on_train_start(self, trainer, module):
        def counted(exchange):
            def call(*arguments, **options):
                self.seen["exchanges"] += trainer.training and not trainer.is_last_batch
                return exchange(*arguments, **options)

            return call

        for name in ("all_reduce", "broadcast"):
            setattr(torch.distributed, name, counted(getattr(torch.distributed, name)))

    def on_after_backward(self, trainer, module):
        self.seen["sparse"] |= any(weights.grad.is_sparse for weights in module.parameters())

    def on_train_batch_end(self, trainer, module, outputs, *_):
        self.seen["losses"].append(float(outputs["loss"]))

    def on_train_end(self, trainer, module):
        file = Path(trainer.default_root_dir) / f"rank{trainer.global_rank}.pt"
        torch.save(self.seen | {"weights": module.state_dict()}, file)
