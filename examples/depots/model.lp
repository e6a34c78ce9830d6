\ Rent depots now (open_*, the first stage). Each day, send trucks from them to the
\ regions. history.csv replaces the pallet counts with those of past days.
Minimize
  cost: 900 open_airport
    + 140 trucks_airport_east
    + 260 trucks_airport_hills
    + 210 trucks_airport_west
    + 600 open_quarry
    + 280 trucks_quarry_east
    + 120 trucks_quarry_hills
    + 250 trucks_quarry_west
    + 700 open_river
    + 230 trucks_river_east
    + 240 trucks_river_hills
    + 110 trucks_river_west
Subject To
  pallets_east: 24 trucks_airport_east + 24 trucks_quarry_east + 24 trucks_river_east >= 53
  pallets_hills: 24 trucks_airport_hills + 24 trucks_quarry_hills + 24 trucks_river_hills >= 46
  pallets_west: 24 trucks_airport_west + 24 trucks_quarry_west + 24 trucks_river_west >= 52
  docks_airport: trucks_airport_east + trucks_airport_hills + trucks_airport_west - 9 open_airport <= 0
  docks_quarry: trucks_quarry_east + trucks_quarry_hills + trucks_quarry_west - 6 open_quarry <= 0
  docks_river: trucks_river_east + trucks_river_hills + trucks_river_west - 7 open_river <= 0
Bounds
  0 <= trucks_airport_east <= 5
  0 <= trucks_airport_hills <= 5
  0 <= trucks_airport_west <= 5
  0 <= trucks_quarry_east <= 5
  0 <= trucks_quarry_hills <= 5
  0 <= trucks_quarry_west <= 5
  0 <= trucks_river_east <= 5
  0 <= trucks_river_hills <= 5
  0 <= trucks_river_west <= 5
General
  trucks_airport_east
  trucks_airport_hills
  trucks_airport_west
  trucks_quarry_east
  trucks_quarry_hills
  trucks_quarry_west
  trucks_river_east
  trucks_river_hills
  trucks_river_west
Binary
  open_airport
  open_quarry
  open_river
End
