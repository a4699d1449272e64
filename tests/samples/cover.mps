* A covering LP with a negated row, a lower bound and an offset.
NAME          COVER
ROWS
 N  COST
 G  NORTH
 L  SOUTH
COLUMNS
    MARKER    'MARKER'     'INTORG'
    alpha     COST         2.5   NORTH        1
    MARKER    'MARKER'     'INTEND'
    beta      COST         3     NORTH        2
    beta      SOUTH        -1
    gamma     COST         1     SOUTH        -1
RHS
    RHS       NORTH        5     SOUTH        -4
    RHS       COST         -10
BOUNDS
 LO BND       alpha        1
 UP BND       alpha        8
 UP BND       gamma        1.5
ENDATA
