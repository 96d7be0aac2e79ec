"""The public ways to fit. Each checks its options and joins the layers below."""
