# Put English into Japanese word order with a WaW model alone. Scored by tau and the fuzzy score.
#
#     NEUREO_DATA=/path/to/data neureo run configs/en-ja.yaml --out runs/en-ja
#     neureo preorder runs/en-ja/systems/contextual/model --tokenized < some.en
seed: 1
task: preorder

data:  # tokenised and lowercased, with word links and source tags
  train:
    source: $NEUREO_DATA/en-ja/train.en.gz
    target: $NEUREO_DATA/en-ja/train.ja.gz
    links: $NEUREO_DATA/en-ja/train.links.gz
    tags: $NEUREO_DATA/en-ja/train.tags.gz
  dev:  # for early stopping
    source: $NEUREO_DATA/en-ja/dev.en.gz
    target: $NEUREO_DATA/en-ja/dev.ja.gz
    links: $NEUREO_DATA/en-ja/dev.links.gz
    tags: $NEUREO_DATA/en-ja/dev.tags.gz
  test:  # for reporting only
    source: $NEUREO_DATA/en-ja/test.en.gz
    target: $NEUREO_DATA/en-ja/test.ja.gz
    links: $NEUREO_DATA/en-ja/test.links.gz
    tags: $NEUREO_DATA/en-ja/test.tags.gz

systems:
  contextual:
    waw:
      model: contextual
      epochs: 9
      patience: 9
      batch_tokens: 750
      word_dropout: 0.05
      averaging: 0.15
      encoder: {pieces: 4000, dropout: 0.35}
    preorder: {method: mbr, samples: 1000, fuzzy_weight: 0.15}
