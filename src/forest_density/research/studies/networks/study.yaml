title: Ranking the links of gene networks
position: 10
own_target: true
all_threads: true
minutes: 120
figures:
  precision: "Average precision of each ranking over that of chance, and the time that it took."
options:
  trees: {type: integer, minimum: 1, default: 100, description: "In each of GENIE3's forests. Its paper has 1000."}
  tables:
    type: array
    items: {type: dataset, required: [name]}
    default:
      - {name: generated, generate: network, rows: 200, test_rows: 0, variables: 100}
      - {name: dream4, source: dream4}
      - name: sergio
        file: sergio.csv.gz
        truth: sergio_edges.csv
        credit: "SERGIO's data set DS7, simulated: Dibaeinia and Sinha (2020), Cell Systems 11:252. GPL-3."
      - {name: sachs, source: sachs}
      - {name: gsd, source: gsd}
      - {name: hhep, source: hhep}
      - {name: mesc, source: mesc}
