"""From blocks of moments to a result. Nothing here knows which walk made them."""
