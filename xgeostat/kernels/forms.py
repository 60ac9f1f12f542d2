"""The shapes f(r) that the covariance kernel knows. A family picks one and supplies its coefficients c."""

DAMPED_POLYNOMIAL = 0  # (c₀ + c₁ r + ...) exp(−r)
COMPACT_POLYNOMIAL = 1  # c₀ + c₁ r + ... below r = 1, then 0
GAUSSIAN = 2  # exp(−r²)
POWERED_EXPONENTIAL = 3  # exp(−r^c₀)
CIRCULAR = 4  # the overlap of two discs of diameter 1
WAVE = 5  # sin(r) / r
LINEAR = 6  # −r
POWER = 7  # −r^c₀
LOGARITHM = 8  # −ln max(r, c₀)
TABULATED = 9  # polynomial pieces; 1 below the first octave and 0 above the last
CAUCHY = 10  # (1 + r^c₀)^−c₁
SPIKE = 11  # 1 at r = 0, else 0
NUGGET = 12  # a spike that areas do not see
LOOKUP = 13  # c at the index r
DEVIATIONS = 14  # the product of trait c₀ at the two ends, whatever r
# These rows measure r for the row that follows them. The last two also multiply the product, to keep it valid.
REPLACED = 15  # the lag is that of three traits, from c₀ on
FURTHER_AXIS = 16  # r² gains the square of c₁ times the lag of trait c₀
SCALES = 17  # trait c₀ multiplies the scale at each end, in c₁ dimensions
ELLIPSES = 18  # each end has a matrix, in the traits from c₀ on, and r is multiplied by c₁
COUNT = 19

# Pieces of equal width within each octave of r, so that a float's exponent finds the piece.
FIRST_OCTAVE = -60
LAST_OCTAVE = 10
PIECES_PER_OCTAVE = 16
PIECE_TERMS = 7
