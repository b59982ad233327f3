# The default run. Your own file needs only what differs; config/README.md explains each key.

results_dir: results
seeds: 5
test_fraction: 0.2
methods: [forest, paper, glasso, refit_glasso]
baseline_max_variables: 500
resamples: null

# Arguments of ForestDensity, such as {selection: restricted, grid_size: 64}
model: {}

backend: auto
shards: 1
threads: 8
download: false

plots:
  formats: [png, pdf]
  dpi: 200
  font_size: 9

datasets:
  - {name: gaussian, generate: gaussian}
  - {name: non_gaussian, generate: non_gaussian}
  - {name: breast_cancer, builtin: breast_cancer}
  - {name: arabidopsis, source: arabidopsis}

studies:
  - mi_estimators
  - pair_fits
  - synthetic
  - heldout_size
  - arabidopsis
  - hapmap_synthetic
  - hapmap_stranger
  - hapmap_original
  - theory
  - approximation
  - comparison

# Each study's options and their defaults are in its study.yaml. To change one: {theory: {trials: 50}}
study_options: {}

sources:
  arabidopsis:
    file: gb-2004-5-11-r92-s1_removedrows.txt
    url: https://raw.githubusercontent.com/jnj2102/BayesianNonparanormal/07fff4ffea075a87b36651a284745e5985d43e3a/RealDataExample/gb-2004-5-11-r92-s1_removedrows.txt
    sha256: 0af0797a50b4ca9d11291fd112e92c4788929b0fa8372e45db9c2d366eea9680
    credit: "Arabidopsis isoprenoid genes: Wille et al. (2004), Genome Biology 5:R92, additional data file 1. Reported as CC BY 2.0."
    orientation: variables_in_rows
    label_column: Genename
    annotation_columns: 6
    group_column: Pathwayname
    group_names: {Mevalonatepathway: MVA pathway, Non-Mevalonatepathway: MEP pathway}
    transform: log
    standardize: true
  stranger:
    file: SangerData2.rda
    url: https://raw.githubusercontent.com/cran/FBMS/371ca2e47f6eae92b942a7a67bb80f74fe99e92b/data/SangerData2.rda
    sha256: 3b3581e01eb12480c3094759914811bb9dcefe95ce7c8376453a788560be9e5a
    credit: "HapMap stand-in: Stranger et al. (2007), Science 315:848, in the subset of the R package FBMS. GPL-2."
  sachs:
    file: sachs.2005.continuous.txt
    url: https://raw.githubusercontent.com/cmu-phil/example-causal-datasets/a23adc349a23fc34d258193b45c60522ca6355b4/real/sachs/data/sachs.2005.continuous.txt
    sha256: a488589b0f021b2a261ff2c696a908c6823051b0d98693e0fa0e78bb12097063
    credit: "T-cell proteins: Sachs, Perez, Pe'er, Lauffenburger and Nolan (2005), Science 308:523. CC0 1.0."
    transform: log
    truth_source: sachs_edges
  sachs_edges:
    file: sachs.2005.ground.truth.graph.txt
    url: https://raw.githubusercontent.com/cmu-phil/example-causal-datasets/a23adc349a23fc34d258193b45c60522ca6355b4/real/sachs/ground.truth/sachs.2005.ground.truth.graph.txt
    sha256: 2406ec0f9cd34bcbcd33fb74282386232330a630dba68c0f2d01a0d985a652b9
    credit: "T-cell proteins: Sachs, Perez, Pe'er, Lauffenburger and Nolan (2005), Science 308:523. CC0 1.0."
  stocks:
    file: stockdata.rda
    url: https://raw.githubusercontent.com/cran/huge/3bff80f158fb1ff2069dbda50f532bd7ed730130/data/stockdata.rda
    sha256: e38106c30660cc759e2ad199be0d618cd035bbbd40d7236e93cdc7c5931107d6
    credit: "Stock prices from the R package huge: Zhao, Liu, Roeder, Lafferty and Wasserman (2012), JMLR 13:1059. GPL-2."
    item: stockdata$data
    transform: log_returns
  dream4:
    file: D4_multi_1.RData
    url: https://raw.githubusercontent.com/Luisiglm/KBoost/c6ab4a6c5dc571485d289a3d6ac6f8d9f6bce1bc/data/D4_multi_1.RData
    sha256: 630fa764a3df7f552070ec3a80ef71f9276d60284508e74eb7a3e985c0a05b46
    credit: "DREAM4 network 1, simulated: Marbach, Prill, Schaffter, Mattiussi, Floreano and Stolovitzky (2010), PNAS 107:6286, from the R package KBoost. GPL-2 or GPL-3."
    truth_source: dream4_edges
  dream4_edges:
    file: G_D4_multi_1.RData
    url: https://raw.githubusercontent.com/Luisiglm/KBoost/c6ab4a6c5dc571485d289a3d6ac6f8d9f6bce1bc/data/G_D4_multi_1.RData
    sha256: 5e91c044387238948cc5008a9d5c55c09baaa608afadf3d49bfe69626af57c9a
    credit: "DREAM4 network 1, simulated: Marbach, Prill, Schaffter, Mattiussi, Floreano and Stolovitzky (2010), PNAS 107:6286, from the R package KBoost. GPL-2 or GPL-3."
  parkinsons:
    file: parkinsons_updrs.data
    url: https://raw.githubusercontent.com/shikashyam/ParkinsonsTelemonitoring/deb237cac5ac21f2254f96077e53ec90f401a4c5/parkinsons_updrs.data
    sha256: 52229b3075c2109a2c144f5584d88cc5ea99022a9a9eaa6d978b2e8e7c6bc501
    credit: "Parkinsons voice measures: Tsanas, Little, McSharry and Ramig (2010), IEEE Transactions on Biomedical Engineering 57:884; UCI repository."
    label_column: "subject#"
    annotation_columns: 6
    drop: ["Jitter:DDP", "Shimmer:DDA"] # each is three times another column
  gsd:
    file: GSD-ExpressionData.csv
    url: https://raw.githubusercontent.com/jeduaardo/tese/bb8b3d019db5343fe099e7dc9a9e415b5bbd383a/Problemas/Curated/GSD/GSD-2000-1/ExpressionData.csv
    sha256: 72fd899d7b708eed5456877cf7da6ce037d2ae0a565c6f12dd88ce2f04fac3c4
    credit: "GSD, simulated. BEELINE: Pratapa, Jalihal, Law, Bharadwaj and Murali (2020), Nature Methods 17:147; Zenodo record 3701939."
    orientation: variables_in_rows
    regulators_from_truth: true
    truth_source: gsd_edges
  gsd_edges:
    file: GSD-refNetwork.csv
    url: https://raw.githubusercontent.com/jeduaardo/tese/bb8b3d019db5343fe099e7dc9a9e415b5bbd383a/Problemas/Curated/GSD/GSD-2000-1/refNetwork.csv
    sha256: a5eae4ee3f707538bbadec3e5e2e42aa400c953ed0de1231dee1970992c6fe69
    credit: "GSD, simulated. BEELINE: Pratapa, Jalihal, Law, Bharadwaj and Murali (2020), Nature Methods 17:147; Zenodo record 3701939."
  hhep:
    file: hHep_500nTF_STRING-ExpressionData.csv
    url: https://raw.githubusercontent.com/jeduaardo/tese/bb8b3d019db5343fe099e7dc9a9e415b5bbd383a/Problemas/scRNA-Seq/hHep/500nTF/hHep_500nTF_STRING-ExpressionData.csv
    sha256: d5af98343d92648a5d72551bf2bc2ab95d4abc4830d065388edba77d84bbd663
    credit: "hHep cells of Camp et al. (2017), Nature 546:533. BEELINE: Pratapa, Jalihal, Law, Bharadwaj and Murali (2020), Nature Methods 17:147; Zenodo record 3701939."
    orientation: variables_in_rows
    regulators_from_truth: true
    truth_source: hhep_edges
  hhep_edges:
    file: hHep_500nTF_STRING-network.csv
    url: https://raw.githubusercontent.com/jeduaardo/tese/bb8b3d019db5343fe099e7dc9a9e415b5bbd383a/Problemas/scRNA-Seq/hHep/500nTF/hHep_500nTF_STRING-network.csv
    sha256: d026cf57fa17beb671b05ed7405a69743d7c00fee53387453f0ac8b0db91970d
    credit: "hHep cells of Camp et al. (2017), Nature 546:533. BEELINE: Pratapa, Jalihal, Law, Bharadwaj and Murali (2020), Nature Methods 17:147; Zenodo record 3701939."
  mesc:
    file: mESC_500nTF_STRING-ExpressionData.csv
    url: https://raw.githubusercontent.com/jeduaardo/tese/bb8b3d019db5343fe099e7dc9a9e415b5bbd383a/Problemas/scRNA-Seq/mESC/500nTF/mESC_500nTF_STRING-ExpressionData.csv
    sha256: 6b77baf4eca52bbdb17ce372aa5e46e3a7ec2de49f5f884f03655308ed4c817b
    credit: "mESC cells of Hayashi et al. (2018), Nature Communications 9:619. BEELINE: Pratapa, Jalihal, Law, Bharadwaj and Murali (2020), Nature Methods 17:147; Zenodo record 3701939."
    orientation: variables_in_rows
    regulators_from_truth: true
    truth_source: mesc_edges
  mesc_edges:
    file: mESC_500nTF_STRING-network.csv
    url: https://raw.githubusercontent.com/jeduaardo/tese/bb8b3d019db5343fe099e7dc9a9e415b5bbd383a/Problemas/scRNA-Seq/mESC/500nTF/mESC_500nTF_STRING-network.csv
    sha256: 61887c437abdda2becc75d52e73a2e97830ceb069fce6596a20fa443543cc706
    credit: "mESC cells of Hayashi et al. (2018), Nature Communications 9:619. BEELINE: Pratapa, Jalihal, Law, Bharadwaj and Murali (2020), Nature Methods 17:147; Zenodo record 3701939."
