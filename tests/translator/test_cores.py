"""Several cores give what one core gives."""

import multiprocessing
import os
import sys
from dataclasses import replace
from itertools import islice, product

import pytest

import neureo
from neureo.cli.jobs.inputs import InputSpec
from neureo.cli.jobs.streaming import OutputSpec, translate_stream
from neureo.features.kinds import ExtraOption, ExtraOptions, OptionGenerator, OptionScore
from neureo.text.sentence import Sentence
from neureo.translator.batching import on_all_cores
from neureo.translator.translator import Translator

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks workers")]

LINES = [" ".join(words) for words in islice(product(["das", "haus", "rot", "boot", ". Das"], repeat=4), 200)]
ENGINES = pytest.mark.parametrize("engine", ["compiled", "batched"])


class Signature(OptionGenerator):
    """Translates `boot` as the number of the process that proposes it."""

    start_weights = (1.0,)

    def extra_options(self, lattice):
        option = ExtraOption([f"p{os.getpid()}"], [(0, 0)], [0.0, 0.0], values=[1.0])
        return ExtraOptions.of([([at], option) for at, word in enumerate(lattice.words) if word == "boot"])


class Scorer(OptionScore):
    """Scores every option with the number of the process that does so."""

    start_weights = (0.0,)

    def score(self, options):
        return [os.getpid()] * len(options)


def signing(folder, engine="compiled"):
    model, scorers = neureo.load(folder).model, {"Signature": Signature(), "Scorer": Scorer()}
    spec = model.spec.model_copy(update={"moses_escapes": False})
    model = replace(model, spec=spec, scorers=scorers, features=model.features.with_scorers(scorers))
    return Translator(model, engine, threads=2)


@ENGINES
def test_lists_do_not_depend_on_the_cores(ini, engine):
    one, three = (neureo.load(ini, engine=engine, threads=n, glossary={"rot": "pink"}).nbest(LINES, 3) for n in (1, 3))
    assert one == three and "pink" in three[-23][0].text


@ENGINES
def test_workers_make_the_extra_options_of_large_calls_only(model_folder, engine):
    translator, own = signing(model_folder, engine), f"p{os.getpid()}"
    assert set(translator.translate(["boot"] * 50, tokenized=True)) == {own}
    assert len(set(translator.translate(["boot"] * 200, tokenized=True)) - {own}) == 2


@ENGINES
def test_an_error_names_the_first_bad_sentence(ini, engine):
    lines = [*LINES[:150], "haus " * 2001, *LINES[:30], "rot " * 2002, None]
    with pytest.raises(neureo.NeureoError, match="Sentence 151: has 2,001 tokens"):
        neureo.load(ini, engine=engine, threads=2).translate(lines, tokenized=True)


@ENGINES
def test_the_command_answers_all_lines_before_a_bad_one_or_goes_on(ini, engine, tmp_path):
    (path := tmp_path / "text").write_text("\n".join([*LINES[:150], "haus " * 2001, *LINES[150:], ""]))
    translator, source = neureo.load(ini, engine=engine, threads=2), InputSpec(path, tokenized=True)
    right, faults = neureo.load(ini, engine=engine, threads=1).translate(LINES, tokenized=True), []
    assert list(translate_stream(translator, source, OutputSpec(), faults.append)) == [[*right[:150], "", *right[150:]]]
    assert [fault.line for fault in faults] == [151]
    batches = translate_stream(translator, source, OutputSpec())
    assert next(batches) == right[:150]
    with pytest.raises(neureo.InputError, match="line 151: has 2,001 tokens"):
        next(batches)


def test_tuning_keeps_the_options_that_workers_have_made(model_folder):
    translator = signing(model_folder)
    inputs = translator.prepare([Sentence(["boot"])] * 200)
    first = on_all_cores(translator, lambda part: [best.words[0][0] for best in translator.decode(part)], inputs)
    assert len(set(first)) == 3
    again = [best.translation() for best in translator.decode(inputs)]
    assert [best.words[0] for best in again] == first
    assert [f"p{best.features['Scorer'][0]:.0f}" for best in again] == first


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_used_translator_has_workers_in_a_forked_daemon(ini):
    translator = neureo.load(ini, threads=2)
    right = translator.translate(LINES)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: os._exit(translator.translate(LINES) != right), daemon=True
    )
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0
