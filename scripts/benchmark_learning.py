"""What learning gains in simulated post-editing, and what it costs. Times are CPU time, on one thread.

python scripts/benchmark_learning.py post-edit MODEL test.de.gz test.en.gz
python scripts/benchmark_learning.py speed MODEL news.de.gz news.en.gz newstest2016.de.gz
"""

import html
import re
import time
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from statistics import median
from typing import Annotated, Any

import sacrebleu
import typer

import neureo
from neureo.data.reader import read_lines

app = typer.Typer(no_args_is_help=True)
Model = Annotated[Path, typer.Argument(help="A model of raw text that can learn.")]


@app.command()
def post_edit(
    model: Model,
    source: Annotated[Path, typer.Argument(help="A document. Its tags are removed.")],
    reference: Path,
    shortest: Annotated[int, typer.Option(help="Lines with fewer words are learned, but not scored.")] = 8,
) -> None:
    """Translate line by line, and learn each reference after its line. Repeated lines are not scored."""
    sources, references = (list(map(without_tags, read_lines(path))) for path in (source, reference))
    translator = neureo.load(model, threads=1)
    unchanged = translator.translate(sources)
    warm_up = neureo.load(model, threads=1)  # so that no kernel is loaded while the clock runs
    warm_up.learn(sources[:1], references[:1])
    warm_up.translate(sources[1:9])

    rows, seen, translating, learning = [], set(), 0.0, 0.0
    for line, target, before in zip(sources, references, unchanged, strict=True):
        if not (line and target):
            continue
        ((found,),), translation_seconds = timed(translator.nbest, [line], 1)
        learning_seconds = timed(translator.learn, [line], [target])[1]
        is_searched = any(found.features["WordPenalty0"])
        if line not in seen and len(line.split()) >= shortest:
            rows.append((target, before, found.text, is_searched))
        if is_searched:
            translating, learning = translating + translation_seconds, learning + learning_seconds
        seen.add(line)

    print("lines\tmodel\tBLEU\tchrF\tlength ratio")
    for name, chosen in (("new", rows), ("new in more than marks", [row for row in rows if row[3]])):
        targets, *outputs, _ = zip(*chosen, strict=True)
        for system, texts in zip(("unchanged", "learning"), outputs, strict=True):
            bleu, chrf = sacrebleu.corpus_bleu(texts, [targets]), sacrebleu.corpus_chrf(texts, [targets])
            print(f"{len(chosen)} {name}\t{system}\t{bleu.score:.2f}\t{chrf.score:.2f}\t{bleu.ratio:.3f}")
    print(f"Learning a pair takes {learning / translating:.2f} times as long as translating its line.")


@app.command()
def speed(
    model: Model,
    source: Annotated[Path, typer.Argument(help="The pairs to learn.")],
    target: Path,
    text: Annotated[Path, typer.Argument(help="Other lines, to translate.")],
    pairs: Annotated[int, typer.Option(min=1)] = 10_000,
    sentences: Annotated[int, typer.Option(min=1, help="How many to translate in each round.")] = 200,
    rounds: Annotated[int, typer.Option(min=1, help="Each takes the next sentences, so no cache is warm.")] = 5,
) -> None:
    """Time a model that has learned many pairs against the unchanged one, in turns."""
    unchanged, taught = (neureo.load(model, threads=1) for _ in range(2))
    usable = (pair for pair in zip(read_lines(source), read_lines(target), strict=True) if all(map(str.strip, pair)))
    seconds = timed(taught.learn, *zip(*islice(usable, pairs), strict=True))[1]
    lines, ratios = read_lines(text), []
    for count in [10] + [sentences] * rounds:  # the first round pays for loading the kernels
        batch = list(islice(lines, count))
        ratios.append(timed(unchanged.translate, batch)[1] / timed(taught.translate, batch)[1])
    print(f"Learning took {seconds:.1f} CPU-seconds.")
    print(f"Translation keeps {median(ratios[1:]):.0%} of its speed ({min(ratios[1:]):.0%} to {max(ratios[1:]):.0%}).")


def without_tags(line: str) -> str:
    return " ".join(html.unescape(re.sub(r"</?\w[^<>]*>", "", line)).split())


def timed(function: Callable[..., Any], *arguments: object) -> tuple[Any, float]:
    start = time.process_time()
    return function(*arguments), time.process_time() - start


if __name__ == "__main__":
    app()
