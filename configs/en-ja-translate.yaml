# English to Japanese, where nearly every sentence needs long jumps.
#
#     NEUREO_DATA=/path/to/data neureo run configs/en-ja-translate.yaml --out runs/en-ja-translate
seeds: [1, 2, 3]  # each system is tuned and tested with each

data:  # tokenised and lowercased, with word links and source tags
  train: {source: $NEUREO_DATA/en-ja/train.en.gz, target: $NEUREO_DATA/en-ja/train.ja.gz,
          links: $NEUREO_DATA/en-ja/train.links.gz, tags: $NEUREO_DATA/en-ja/train.tags.gz}
  dev: {source: $NEUREO_DATA/en-ja/dev.en.gz, target: $NEUREO_DATA/en-ja/dev.ja.gz,
        links: $NEUREO_DATA/en-ja/dev.links.gz, tags: $NEUREO_DATA/en-ja/dev.tags.gz}
  test: {source: $NEUREO_DATA/en-ja/test.en.gz, target: $NEUREO_DATA/en-ja/test.ja.gz,
         links: $NEUREO_DATA/en-ja/test.links.gz, tags: $NEUREO_DATA/en-ja/test.tags.gz}

links: {order: hmm, phrases: hmm}  # they beat the corpus's own and the encoder's on dev
search: {distortion: early, distortion_limit: 18, beam: 96}  # with this much reordering, 24 loses up to 0.9 dev BLEU

systems:
  baseline: {}
  contextual:
    waw: &contextual
      model: contextual
      epochs: 9
      patience: 9
      batch_tokens: 750
      word_dropout: 0.05
      averaging: 0.15
      encoder: {pieces: 4000, dropout: 0.35}
    links: {order: given}  # on dev, these serve a feature better, and the HMM's a preorderer
    waw_feature: true
    search: {early_pruning: true}
  preordered:
    waw: *contextual
    preorder: {}
    realign: true
  joint:  # everything
    phrases: {smoothing: kneser-ney}
    features: {operations: {}, class_lm: {}, low_counts: {}, joint: {}}
    waw: {model: joint}
    waw_feature: true
    search: {early_pruning: true}
