format: jb-book
root: book/index
parts:
  - caption: Foundations
    chapters:
      - file: book/foundations
      - file: book/survey-equilibrium
      - file: book/own-model
      - file: book/hyll1-affine
  - caption: Beyond the classic formulas
    chapters:
      - file: book/hyll3-two-factor
      - file: book/hyll4-bdfs
      - file: book/hyll5-quasi-cir
  - caption: Models that fit the market
    chapters:
      - file: book/survey-fitted
      - file: book/hyll2-inversion
      - file: book/survey-lognormal
      - file: book/survey-hjm
  - caption: Rates near zero
    chapters:
      - file: book/sticky-barrier
      - file: book/miller-platen
      - file: book/which-model
  - caption: Data and estimation
    chapters:
      - file: book/own-data
      - file: book/real-data
      - file: book/term-premium
      - file: book/exact-shadow
  - caption: Reference
    chapters:
      - file: book/errata
      - file: book/coverage
      - file: book/notation
      - file: book/methods
      - file: book/performance
      - file: book/api
        sections:
          - file: book/api/model
          - file: book/api/declaration
          - file: book/api/equilibrium
          - file: book/api/fitted
          - file: book/api/market
          - file: book/api/calibration
          - file: book/api/claims
      - file: book/references
