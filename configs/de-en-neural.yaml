# German to English with the neural WaW models, as a feature and for early pruning.
#
#     NEUREO_DATA=/path/to/data neureo run configs/de-en-neural.yaml --out runs/de-en-neural
#
# With the same --cache, this run shares its tables and its baseline with de-en.yaml.
seeds: [1, 2, 3]  # each system is tuned and tested with each

data:  # tokenised and lowercased, with source tags
  train: {source: $NEUREO_DATA/de-en/train.de.gz, target: $NEUREO_DATA/de-en/train.en.gz,
          tags: $NEUREO_DATA/de-en/train.tags.gz}
  dev: {source: $NEUREO_DATA/de-en/dev.de.gz, target: $NEUREO_DATA/de-en/dev.en.gz,
        tags: $NEUREO_DATA/de-en/dev.tags.gz}
  test: {source: $NEUREO_DATA/de-en/test.de.gz, target: $NEUREO_DATA/de-en/test.en.gz,
         tags: $NEUREO_DATA/de-en/test.tags.gz}

align: {encoder: google-bert/bert-base-multilingual-cased}  # needs the `transformers` extra
phrases: {max_length: 7, orientation: hierarchical}
lm: {order: 5}
search: {distortion: early, distortion_limit: 8}

systems:
  baseline: {}
  contextual: &contextual
    waw: {model: contextual, epochs: 3}
    waw_feature: true
    search: &pruned {distortion_limit: 18, early_pruning: true}
    weights_from: baseline
  contextual-untagged:  # the same model and weights, on input that comes without tags
    <<: *contextual
    guess_tags: true
    weights_from: contextual
    tune: null
  embedding:
    waw: {model: embedding, embedding_size: 16, epochs: 1}
    waw_feature: true
    search: *pruned
    weights_from: baseline
