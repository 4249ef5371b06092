"""Training a network on prepared data, and exporting it."""

from pipelines.quiet import import_tensorflow

import_tensorflow()
