"""What `weighted-ac-rls` and one-pass `corrected-ls` share: weighted rows, warnings, and checks of Huber's fit."""
