# Eskandari et al.'s improved HBMO: as the plain one, and which sperms make the step
defaults:
  - eskandari
  - _self_
algorithm:
  breeding:
    printed_difference: {choices: [false, true]}
