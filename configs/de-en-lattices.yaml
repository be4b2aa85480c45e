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

# Each grid chooses a threshold on dev, between the paper's (0.2 for short rules, 0.05 for long ones) and a lower one.
systems:
  monotone: {}
  short-rules:
    lattice:
      method: pos-rules
      rules: {kinds: [short, lexical]}
    weights_from: monotone
    grid: {lattice.rules.short_threshold: [0.2, 0.05]}
  long-rules:
    lattice:
      method: pos-rules
      rules: {kinds: [short, lexical, left-all, left-part], short_threshold: 0.05}
    weights_from: short-rules
    grid: {lattice.rules.long_threshold: [0.05, 0.01]}
  waw-lattice:
    lattice: {method: waw, orders: 30}
    weights_from: monotone
