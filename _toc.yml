format: jb-book
root: book/index
parts:
  - caption: Chapters
    chapters:
      - file: book/01_introduction
      - file: book/02_rbm
      - file: book/03_credit_rbm
      - file: book/04_importance_sampling
      - file: book/05_sectors
      - file: book/06_stress_testing
      - file: book/07_conclusions
  - caption: Beyond the paper
    chapters:
      - file: book/08_forecasts
      - file: book/09_loan_book
      - file: book/10_default_history
      - file: book/11_bad_years
  - caption: Appendices
    chapters:
      - file: book/a_data
      - file: book/b_copulas
      - file: book/c_rating_classes
  - caption: Using the book
    chapters:
      - file: book/own_data
      - file: book/python
      - file: book/lecturers
      - file: book/paper_checked
      - file: book/benchmarks
  - caption: Reference
    chapters:
      - file: book/notation
      - file: book/commands
      - file: book/files
      - file: book/model_format
      - file: book/api
      - file: book/bibliography
      - file: book/contributing
