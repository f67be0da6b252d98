# Counts the words of two texts side by side, merges the counts and writes a report:
#
#   muster workflow submit examples/word-count/workflow.yaml --out results
version: 2
description: The commonest words in two texts

tasks:
  - id: harbour
    children: [merge]
    definition: &count
      version: 2
      executable: count.sh
      input_files: { count.sh: bin/count.sh }
      stdin: texts/{taskid}.txt
      stdout: counts/{taskid}.tsv

  - id: orchard
    children: [merge]
    definition: *count

  - id: merge
    children: [report]
    definition:
      version: 2
      executable: /bin/sh
      arguments:
        - -c
        - cat counts/*.tsv | awk '{ n[$2] += $1 } END { for (w in n) print n[w], w }' > total
      input_files: { counts/: counts/ }
      output_files: { total: total.txt }

  - id: report
    definition:
      version: 2
      executable: /bin/sh
      arguments: [-c, 'sort -k1,1nr -k2 | head -n "$TOP"']
      environment: { TOP: "5" }
      stdin: total.txt
      stdout: report.txt
      requirements: { ram_size: 256 }
