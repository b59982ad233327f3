title: Binary tables
position: 10
own_target: true
all_threads: true
megabytes: 3000
minutes: 30
figures:
  gaps: "Mean test log-likelihood less that of the Chow-Liu tree, in nats a row. The published figures are quoted, not rerun."
options:
  tables:
    type: array
    items: {type: dataset, required: [name]}
    default:
      - {name: nltcs, source: nltcs}
      - {name: msnbc, source: msnbc}
      - {name: plants, source: plants}
      - {name: baudio, source: baudio}
      - {name: accidents, source: accidents}
      - {name: tretail, source: tretail}
      - {name: dna, source: dna}
      - {name: book, source: book}
