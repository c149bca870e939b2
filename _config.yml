title: tenorlab
author: The tenorlab developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", _build, benchmarks, dist, examples, lib, tests, tools, README.md, CONTRIBUTING.md, book/results/*.md]
bibtex_bibfiles: [book/refs.bib]

execute:
  execute_notebooks: force
  stderr_output: error
  timeout: 600

parse:
  myst_enable_extensions: [amsmath, colon_fence, dollarmath]

sphinx:
  extra_extensions: [sphinx-mathjax-offline, sphinx.ext.autodoc, sphinx.ext.napoleon]
  local_extensions:
    tools.extension: .
  config:
    add_module_names: false
    autodoc_member_order: bysource
    autodoc_typehints: none
    bibtex_reference_style: author_year
    default_role: literal
    # Without a default the theme logs an error on every page.
    html_context: {default_mode: auto}
    html_css_files: [book.css]
    html_js_files: [book.js]
    html_static_path: [book/_static]
    html_theme_options:
      # With the theme's default the sidebar button is dead, and a phone has no menu.
      navbar_persistent: []
      home_page_in_toc: true
    math_eqref_format: "Eq. ({number})"
    myst_heading_anchors: 3
    napoleon_custom_sections: [[Attributes, params_style]]
    napoleon_use_param: false
    napoleon_use_rtype: false
    nb_code_prompt_hide: Hide the code
    nb_code_prompt_show: Show the code
    nb_execution_show_tb: true
    nb_merge_streams: true
    nb_render_markdown_format: myst
