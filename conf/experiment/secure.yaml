# @package _global_
# Two minutes to prove the N-1 secure optimum of each typical PGLib-OPF case of up to 300 buses.
defaults:
  - override /method: global
  - override /launcher: joblib

time_limit: 120

secure:
  outages: all
  redispatch: 0.1
  rating: 1.3

tracking:
  experiment: secure

hydra:
  sweep:
    subdir: ${case.source}
  sweeper:
    params:
      # The biggest come first, so that no core is left alone with one at the end.
      case: >-
        pglib_opf_case300_ieee, pglib_opf_case240_pserc, pglib_opf_case200_activ, pglib_opf_case197_snem,
        pglib_opf_case179_goc, pglib_opf_case162_ieee_dtc, pglib_opf_case118_ieee, pglib_opf_case89_pegase,
        pglib_opf_case73_ieee_rts, pglib_opf_case60_c, pglib_opf_case57_ieee, pglib_opf_case39_epri,
        pglib_opf_case30_as, pglib_opf_case30_ieee, pglib_opf_case24_ieee_rts, pglib_opf_case14_ieee,
        pglib_opf_case5_pjm, pglib_opf_case3_lmbd
