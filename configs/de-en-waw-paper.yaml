# The tables of Bisazza and Federico (2013), on German to English. With one --cache it shares stages with de-en.yaml.
#
#     NEUREO_DATA=/path/to/data neureo run configs/de-en-waw-paper.yaml --out runs/de-en-waw-paper
seeds: [1, 2, 3]  # each system is tuned and tested with each

data:  # tokenised and lowercased, with source tags
  train: {source: $NEUREO_DATA/de-en/train.de.gz, target: $NEUREO_DATA/de-en/train.en.gz,
          tags: $NEUREO_DATA/de-en/train.tags.gz}
  dev: {source: $NEUREO_DATA/de-en/dev.de.gz, target: $NEUREO_DATA/de-en/dev.en.gz,
        tags: $NEUREO_DATA/de-en/dev.tags.gz}
  test: {source: $NEUREO_DATA/de-en/test.de.gz, target: $NEUREO_DATA/de-en/test.en.gz,
         tags: $NEUREO_DATA/de-en/test.tags.gz}

align: {encoder: google-bert/bert-base-multilingual-cased}  # needs the `transformers` extra
search: {distortion: early, distortion_limit: 8}
# German's long jumps go to a participle at the clause's end, as Arabic's go to a verb before its subject.
subsets: ["tag:VVPP"]

systems:
  # Table 5: the WaW feature at three distortion limits. Weights are tuned at 8 and used at the others.
  baseline: {}
  waw: {waw_feature: true, weights_from: baseline}
  baseline-dl5: {weights_from: baseline, tune: null, search.distortion_limit: 5}
  waw-dl5: {waw_feature: true, weights_from: waw, tune: null, search.distortion_limit: 5}
  baseline-dl18: {weights_from: baseline, tune: null, search.distortion_limit: 18}
  waw-dl18: {waw_feature: true, weights_from: waw, tune: null, search.distortion_limit: 18}

  # Section 5.4: the pruning parameters are chosen on dev, and the best pair is tuned again.
  waw-pruned:
    waw_feature: true
    weights_from: waw
    search: {distortion_limit: 18, early_pruning: true}
    grid:
      search.pruning_keep: [1, 2, 3, 4, 5]
      search.pruning_threshold: [0.5, 0.25, 0.1]
    grid_tuning: best

  # Figure 2: dev scores against the distortion limit, with standard and with early distortion cost.
  distortion:
    weights_from: baseline
    tune: null
    grid:
      search.distortion: [standard, early]
      search.distortion_limit: [0, 4, 6, 8, 10, 14, 18]

  # Tables 3 and 4: classification and ranking by template group. The systems above use words and tags (W+P).
  templates-W: {task: rank, waw.templates: W}
  templates-P: {task: rank, waw.templates: P}
  templates-W+P+C: {task: rank, waw.templates: W+P+C}
