# German to English: two options for the phrase table. Splitting changes the words, so the HMM aligns all systems.
#
#     NEUREO_DATA=/path/to/data neureo run configs/de-en-tables.yaml --out runs/de-en-tables
seeds: [1, 2, 3]  # each system is tuned and tested with each

data:  # tokenised and lowercased, with source tags
  train: {source: $NEUREO_DATA/de-en/train.de.gz, target: $NEUREO_DATA/de-en/train.en.gz,
          tags: $NEUREO_DATA/de-en/train.tags.gz}
  dev: {source: $NEUREO_DATA/de-en/dev.de.gz, target: $NEUREO_DATA/de-en/dev.en.gz,
        tags: $NEUREO_DATA/de-en/dev.tags.gz}
  test: {source: $NEUREO_DATA/de-en/test.de.gz, target: $NEUREO_DATA/de-en/test.en.gz,
         tags: $NEUREO_DATA/de-en/test.tags.gz}

search: {distortion: early, distortion_limit: 8}

systems:
  baseline: {}
  compounds: {source_text.split: compounds}
  significance-pruning: {phrases.significance_pruning: true}
