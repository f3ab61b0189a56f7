title: Credit Risk with Restricted Boltzmann Machines
author: the crbm authors
copyright: "2026"

only_build_toc_files: true
exclude_patterns: [".*", "_*", "course"]

# papermill runs the chapters. The site shows the outputs that the notebooks hold.
execute:
  execute_notebooks: "off"
  stderr_output: remove

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]

bibtex_bibfiles: [book/references.bib]

# The launch buttons appear once there is a URL, here or in CRBM_REPOSITORY_URL.
repository:
  url: ""
  branch: main
launch_buttons:
  notebook_interface: jupyterlab
  binderhub_url: https://mybinder.org
  colab_url: https://colab.research.google.com

sphinx:
  local_extensions:
    crbm.teaching.publish.site: .
  recursive_update: true
  config:
    # In full, to leave out Jupyter Book's sphinx_thebe, whose script comes from a CDN.
    extensions:
      - sphinx_togglebutton
      - sphinx_copybutton
      - myst_nb
      - jupyter_book
      - sphinx_comments
      - sphinx_external_toc
      - sphinx_design
      - sphinx_book_theme
      - sphinxcontrib.bibtex
      - sphinx.ext.autodoc
      - sphinx.ext.napoleon
      - sphinx_exercise
      - sphinx-mathjax-offline
      - crbm.teaching.publish.site
    language: en
    include_patterns: ["book/**"]
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_theme_options:
      home_page_in_toc: true
      navbar_persistent: []  # the sidebar has a search bar already
    bibtex_reference_style: author_year
    myst_dmath_allow_digits: false  # "$5 or $10" is not math
    myst_heading_anchors: 3
    nb_merge_streams: true
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    default_role: py:obj
    toc_object_entries_show_parents: hide
    autodoc_default_options:
      members: true
      inherited-members: BaseEstimator,tuple  # up to these classes
      exclude-members: set_fit_request,set_transform_request,set_score_request
      member-order: bysource
    autodoc_typehints: none
    napoleon_numpy_docstring: false
    napoleon_custom_sections: [[Attributes, params_style]]  # keeps the _ that ends a name
    napoleon_use_param: false
    napoleon_use_rtype: false
