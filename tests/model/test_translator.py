import pytest

import neureo


def test_raw_text_is_tokenised_and_detokenised(ini):
    assert neureo.load(ini, distortion_limit=0).translate(["das rot."]) == ["the red."]


def test_search_settings_override_the_models(ini):
    assert neureo.load(ini, distortion_limit=0).translate(["das haus rot"], tokenized=True) == ["the home red"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"beem": 5}, "Did you mean `beam`"),
        ({"beam": 0}, "`beam` cannot be 0"),
        ({"engine": "fast"}, "Unknown engine"),
        ({"threads": 0}, "1 or more"),
        ({"early_pruning": True}, "need a WaW model"),
    ],
)
def test_a_wrong_argument_is_explained(ini, arguments, message):
    with pytest.raises(neureo.NeureoError, match=message):
        neureo.load(ini, **arguments)


def test_one_string_is_not_taken_for_a_list_of_letters(ini):
    with pytest.raises(TypeError, match="list of sentences"):
        neureo.load(ini).translate("das haus")


def test_an_overlong_sentence_is_refused(ini):
    with pytest.raises(neureo.NeureoError, match="2,001 tokens, over the limit of 2,000"):
        neureo.load(ini).translate(["haus " * 2001], tokenized=True)


def test_preordering_needs_a_waw_model(ini):
    with pytest.raises(neureo.NeureoError, match="needs a WaW model"):
        neureo.load(ini).preorder(["das haus"])


def test_the_public_interface_is_what_it_was():
    assert neureo.__all__ == ["InputError", "NeureoError", "Translator", "load"]
    assert all(callable(getattr(neureo, name)) for name in neureo.__all__)
