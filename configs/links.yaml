# Which word alignment translates best: the corpus's own (eflomal's), the HMM's, or the HMM's joined with an encoder's.
# It serves both the phrase table and a logistic WaW model. The encoder needs the `transformers` extra.
#
#     NEUREO_DATA=/path/to/data neureo run configs/links.yaml --out runs/links
data:
  train: {source: $NEUREO_DATA/de-en/train.de.gz, target: $NEUREO_DATA/de-en/train.en.gz,
          tags: $NEUREO_DATA/de-en/train.tags.gz}
  dev: {source: $NEUREO_DATA/de-en/dev.de.gz, target: $NEUREO_DATA/de-en/dev.en.gz,
        tags: $NEUREO_DATA/de-en/dev.tags.gz}
  test: {source: $NEUREO_DATA/de-en/test.de.gz, target: $NEUREO_DATA/de-en/test.en.gz,
         tags: $NEUREO_DATA/de-en/test.tags.gz}

waw_feature: true
search: {distortion: early, distortion_limit: 18, early_pruning: true}

systems:
  de-en-given:
    data.train.links: $NEUREO_DATA/de-en/train.links.gz
    data.dev.links: $NEUREO_DATA/de-en/dev.links.gz
    data.test.links: $NEUREO_DATA/de-en/test.links.gz
  de-en-hmm: {}
  de-en-encoder:
    align: &encoder {encoder: google-bert/bert-base-multilingual-cased}

  ar-en-given:
    data: &ar-en
      train: {source: $NEUREO_DATA/ar-en/train.ar.conllu.gz, target: $NEUREO_DATA/ar-en/train.en.gz,
              links: $NEUREO_DATA/ar-en/train.links.gz, tags: null}
      dev: {source: $NEUREO_DATA/ar-en/dev.ar.conllu.gz, target: $NEUREO_DATA/ar-en/dev.en.gz,
            links: $NEUREO_DATA/ar-en/dev.links.gz, tags: null}
      test: {source: $NEUREO_DATA/ar-en/test.ar.conllu.gz, target: $NEUREO_DATA/ar-en/test.en.gz,
             links: $NEUREO_DATA/ar-en/test.links.gz, tags: null}
  ar-en-hmm: {data: *ar-en, links: &hmm {order: hmm, phrases: hmm}}
  ar-en-encoder: {data: *ar-en, align: *encoder}

  en-ja-given:
    data: &en-ja
      train: {source: $NEUREO_DATA/en-ja/train.en.gz, target: $NEUREO_DATA/en-ja/train.ja.gz,
              links: $NEUREO_DATA/en-ja/train.links.gz, tags: $NEUREO_DATA/en-ja/train.tags.gz}
      dev: {source: $NEUREO_DATA/en-ja/dev.en.gz, target: $NEUREO_DATA/en-ja/dev.ja.gz,
            links: $NEUREO_DATA/en-ja/dev.links.gz, tags: $NEUREO_DATA/en-ja/dev.tags.gz}
      test: {source: $NEUREO_DATA/en-ja/test.en.gz, target: $NEUREO_DATA/en-ja/test.ja.gz,
             links: $NEUREO_DATA/en-ja/test.links.gz, tags: $NEUREO_DATA/en-ja/test.tags.gz}
  en-ja-hmm: {data: *en-ja, links: *hmm}
  en-ja-encoder: {data: *en-ja, align: *encoder}
