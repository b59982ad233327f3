title: The default model against its peers
position: 9
priority: 2
figures:
  gaps: "Mean test log-likelihood of each peer less ours, a variable. Left of zero, ours is better."
options:
  splits: {type: integer, minimum: 1, default: 5}
  full_vine_up_to: {type: integer, minimum: 0, default: 40}
  folder: {type: string, default: ../shared/data, description: One more place to look for the tables.}
  tables:
    type: array
    items: {type: dataset, required: [name, rows]}
    default:
      - {name: gaussian, generate: gaussian, rows: 800, test_rows: 2000}
      - {name: non_gaussian, generate: non_gaussian, rows: 800, test_rows: 2000}
      - {name: non_monotone, generate: non_monotone, rows: 800, test_rows: 2000, variables: 30}
      - {name: breast_cancer, builtin: breast_cancer, rows: 455}
      - {name: arabidopsis, source: arabidopsis, rows: 59}
      - name: sachs
        file: sachs.csv
        truth: sachs_edges.csv
        transform: log
        rows: 1000
        test_rows: 2000
        credit: "Sachs, Perez, Pe'er, Lauffenburger and Nolan (2005), Science 308:523. CC0 1.0."
      - name: stocks
        file: sp500_prices.csv.gz
        transform: log_returns
        rows: 800
        variables: 50
        credit: "Stock prices from the R package huge: Zhao, Liu, Roeder, Lafferty and Wasserman (2012), JMLR 13:1059. GPL-2."
      - name: dream4
        file: dream4_net1.csv
        truth: dream4_net1_edges.csv
        rows: 80
        credit: "DREAM4 network 1, simulated: Marbach, Prill, Schaffter, Mattiussi, Floreano and Stolovitzky (2010), PNAS 107:6286."
