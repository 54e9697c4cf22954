"""Running several methods on one problem under the same conditions."""
