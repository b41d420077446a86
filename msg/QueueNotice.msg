# A busy controller's word that it has a report, so that the plant does not take it for lost.

uint32 report_id  # the PlantState that waits
float64 wait      # s for which the plant need not ask again
