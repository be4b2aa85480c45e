# German to English with reordering lattices: POS rules (Niehues and Kolss 2009), and the WaW model's own orders.
# The decoder is monotone, so all reordering beyond a phrase comes from the lattice.
#
#     NEUREO_DATA=/path/to/data neureo run configs/de-en-lattices.yaml --out runs/de-en-lattices
seeds: [1, 2, 3]  # each system is tuned and tested with each

data:  # tokenised and lowercased, with source tags
  train: {source: $NEUREO_DATA/de-en/train.de.gz, target: $NEUREO_DATA/de-en/train.en.gz,
          tags: $NEUREO_DATA/de-en/train.tags.gz}
  dev: {source: $NEUREO_DATA/de-en/dev.de.gz, target: $NEUREO_DATA/de-en/dev.en.gz,
        tags: $NEUREO_DATA/de-en/dev.tags.gz}
  test: {source: $NEUREO_DATA/de-en/test.de.gz, target: $NEUREO_DATA/de-en/test.en.gz,
         tags: $NEUREO_DATA/de-en/test.tags.gz}

align: {encoder: google-bert/bert-base-multilingual-cased}  # needs the `transformers` extra
search: {distortion_limit: 0}

# The thresholds and the kinds of long rule were chosen on dev. These links miss much reordering, so rules score lower
# than in the paper, whose thresholds (0.2 and 0.05) leave the lattices almost bare.
systems:
  monotone: {}
  short-rules:
    lattice:
      method: pos-rules
      rules: {kinds: [short, lexical], short_threshold: 0.05}
    weights_from: monotone
  long-rules:
    lattice:
      method: pos-rules
      rules: {kinds: [short, lexical, left-all, left-part], short_threshold: 0.05, long_threshold: 0.01}
    weights_from: short-rules
  waw-lattice:
    lattice: {method: waw, orders: 30}
    weights_from: monotone
