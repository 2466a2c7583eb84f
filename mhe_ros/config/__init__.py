"""The configuration: one YAML file or dict, parsed once into validated records."""
