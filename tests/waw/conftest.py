import pytest

from neureo.waw.settings import WawSettings
from neureo.waw.training.job import train_waw
from tests.waw.toy import TINY, toy_examples


@pytest.fixture(scope="session")
def tiny_encoder(tmp_path_factory):
    """A folder with a random BERT that has room for only 16 positions, and a tokeniser of single characters."""
    transformers = pytest.importorskip("transformers")
    folder = tmp_path_factory.mktemp("encoder")
    characters = "abcdefghijklmnopqrstuvwxyz0123456789."
    pieces = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", *characters, *(f"##{each}" for each in characters)]
    transformers.BertTokenizer({piece: index for index, piece in enumerate(pieces)}).save_pretrained(folder)
    sizes = {"hidden_size": 16, "intermediate_size": 16, "num_hidden_layers": 1, "num_attention_heads": 2}
    config = transformers.BertConfig(vocab_size=len(pieces), max_position_embeddings=16, **sizes)
    transformers.BertModel(config).save_pretrained(folder)
    return folder


@pytest.fixture(scope="session", params=list(TINY))
def tiny_settings(request):
    values = TINY[request.param]
    if request.param == "pretrained":
        folder = str(request.getfixturevalue("tiny_encoder"))
        values = values | {"encoder": values["encoder"] | {"pretrained": folder}}
    return WawSettings(**values)


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """Train on the toy language, once for each settings."""
    models = {}

    def model(settings):
        if (key := settings.model_dump_json()) not in models:
            work = tmp_path_factory.mktemp("work")
            models[key] = train_waw(toy_examples(200, 1), toy_examples(20, 2), settings, work, seed=1)
        return models[key]

    return model


@pytest.fixture(scope="session")
def logistic(trained):
    return trained(WawSettings(**TINY["logistic"]))
