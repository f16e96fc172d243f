# The manual as a site: `mkdocs serve` shows it, and `mkdocs build --strict` writes build/site.
site_name: pyvista-sdcpse
site_description: Curvature, calculus and PDEs directly on point clouds
site_dir: build/site
use_directory_urls: false
hooks: [scripts/site/hooks.py]
watch: [README.md, examples, pyvista_sdcpse, scripts/site]

nav:
  - Start:
      - Overview: index.md
      - Tutorial: tutorial.md
      - Gallery: gallery.md
  - How-to:
      - Choosing options: options.md
      - Scans and noise: measured-points.md
      - Meshes: meshes.md
      - Segmented images: segmented-images.md
      - Triangles: triangles.md
      - Operators: operators.md
      - PDEs: pdes.md
      - Spectra and geodesics: spectra-and-geodesics.md
      - Vector fields: vector-fields.md
      - Fluids: fluids.md
      - Moving surfaces: moving-surfaces.md
      - PETSc: petsc.md
      - MPI: mpi.md
      - Your own simulation: own-simulations.md
      - Plugins: plugins.md
  - Reference:
      - API overview: api.md
      - API in full:
          - Surface: reference/surface.md
          - The accessor: reference/accessor.md
          - Operator: reference/operator.md
          - Results and errors: reference/results.md
          - Files and pictures: reference/io.md
          - PETSc helpers: reference/petsc.md
          - MPI shares: reference/mpi.md
          - Plugin classes: reference/plugins.md
      - Command line: command-line.md
      - Files: files.md
      - Tables and arrays: tables.md
      - Limits and troubleshooting: limits.md
      - Glossary: glossary.md
  - Explanation:
      - The method: method.md
      - Validation: validation.md
      - Performance: performance.md
      - Architecture: architecture.md
      - Testing: testing.md
not_in_nav: /repository/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # no request leaves the site
  icon:
    logo: material/dots-hexagon
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    primary: blue grey
    accent: deep orange
extra_css: [style.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search:
      separator: '[\s\-.,:()=]+'
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false # the keywords of **options are described one by one
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
