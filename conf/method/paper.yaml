# (8), then (9) until every bag is rank one. No local solver steers it.
name: paper
