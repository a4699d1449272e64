\ A packing LP as a negative minimum
Minimize
 obj: -3x - 2.5y + z
Subject To
 wood: x + y + z <= 4
 labour: -x - 3y >= -6
Bounds
 x <= 3
End
