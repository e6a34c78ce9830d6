\ A day's roster for a parcel depot: how many vans, and whether a truck, go to each
\ district. history.csv replaces the parcel counts with those of past days.
Minimize
  cost: 190 vans_centre + 430 truck_centre
    + 190 vans_harbour + 430 truck_harbour
    + 190 vans_north + 430 truck_north
    + 190 vans_suburbs + 430 truck_suburbs
Subject To
  parcels_centre: 80 vans_centre + 210 truck_centre >= 288
  parcels_harbour: 80 vans_harbour + 210 truck_harbour >= 174
  parcels_north: 80 vans_north + 210 truck_north >= 230
  parcels_suburbs: 80 vans_suburbs + 210 truck_suburbs >= 272
  drivers: vans_centre + 2 truck_centre
    + vans_harbour + 2 truck_harbour
    + vans_north + 2 truck_north
    + vans_suburbs + 2 truck_suburbs <= 20
Bounds
  0 <= vans_centre <= 5
  0 <= truck_centre <= 1
  0 <= vans_harbour <= 5
  0 <= truck_harbour <= 1
  0 <= vans_north <= 5
  0 <= truck_north <= 1
  0 <= vans_suburbs <= 5
  0 <= truck_suburbs <= 1
General
  vans_centre
  truck_centre
  vans_harbour
  truck_harbour
  vans_north
  truck_north
  vans_suburbs
  truck_suburbs
End
