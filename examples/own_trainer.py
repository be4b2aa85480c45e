"""Train a WaW model with your own Lightning Trainer, and translate with it. Run `neureo run demo` first."""

from pathlib import Path

import pytorch_lightning as pl
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.loggers import CSVLogger

import neureo
from neureo.nn import Examples, WawDataModule, WawModule

DEMO, OUT = Path("runs/demo"), Path("runs/own-trainer")


def examples(split: str) -> Examples:
    stem = DEMO / "data" / split
    return Examples.read(f"{stem}.de", f"{stem}.links", tags=f"{stem}.tags")


def main() -> None:
    pl.seed_everything(1)
    data = WawDataModule(examples("train"), examples("dev"), {"model": "contextual", "encoder": {"width": 64}})
    best = ModelCheckpoint(monitor="dev_loss")
    trainer = pl.Trainer(max_epochs=5, callbacks=[best], logger=CSVLogger(OUT), enable_progress_bar=False)
    trainer.fit(WawModule(data), data)

    folder = Path(trainer.log_dir) / "waw"
    WawModule.load_from_checkpoint(best.best_model_path).save(folder)
    results = neureo.run("demo", OUT / "run", {"waw.folder": folder}, DEMO / "stages", systems=["baseline", "waw"])
    for name, figures in results["systems"].items():
        print(f"{name}: BLEU {figures['bleu']:.1f}")


if __name__ == "__main__":
    main()
