name: tvrestore
display_name: tvrestore
categories: [Image Processing]
contributions:
  commands:
    - id: tvrestore.widget
      title: Take blur and noise out of a layer
      python_name: tvrestore_napari.widget:RestoreWidget
  widgets:
    - command: tvrestore.widget
      display_name: Restore
