"""From a declared model to compiled code that integrates it, with sensitivities."""
