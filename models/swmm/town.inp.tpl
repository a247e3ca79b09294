[TITLE]
An invented town and suburb, under three invented showers

[OPTIONS]
FLOW_UNITS         LPS
INFILTRATION       HORTON
FLOW_ROUTING       KINWAVE
START_DATE         06/14/2020
START_TIME         00:00:00
REPORT_START_DATE  06/14/2020
REPORT_START_TIME  00:00:00
END_DATE           06/14/2020
END_TIME           10:00:00
REPORT_STEP        00:05:00
WET_STEP           00:01:00
DRY_STEP           00:05:00
ROUTING_STEP       0:00:30

[RAINGAGES]
;;Name  Format     Interval  SCF  Source
Gauge   INTENSITY  0:10      1.0  TIMESERIES storm

[SUBCATCHMENTS]
;;Name  Gauge  Outlet  Area  Impervious  Width  Slope  Curb
Town    Gauge  Lower   6     {{impervious_town:.4f}}  {{width_town:.3f}}  1.0  0
Suburb  Gauge  Upper   14    {{impervious_suburb:.4f}}  {{width_suburb:.3f}}  2.0  0

[SUBAREAS]
;;Name  N-Imperv  N-Perv  S-Imperv  S-Perv  PctZero  RouteTo
Town    {{n_impervious}}  {{n_pervious}}  {{depression_storage}}  4  25  OUTLET
Suburb  {{n_impervious}}  {{n_pervious}}  {{depression_storage}}  4  25  OUTLET

[INFILTRATION]
;;Name  MaxRate  MinRate  Decay  DryTime  MaxInfil
Town    {{infiltration_max}}  {{infiltration_min}}  2  7  0
Suburb  {{infiltration_max}}  {{infiltration_min}}  2  7  0

[JUNCTIONS]
;;Name  Invert  MaxDepth  InitDepth  SurDepth  Ponded
Upper   24      3         0          0         0
Lower   15      3         0          0         0

[OUTFALLS]
Outfall  10  FREE  NO

[CONDUITS]
;;Name  From   To       Length  Roughness  InOffset  OutOffset
Sewer   Upper  Lower    1400    {{n_pipe}}  0  0
Trunk   Lower  Outfall  600     {{n_pipe}}  0  0

[XSECTIONS]
Sewer  CIRCULAR  1.6  0  0  0  1
Trunk  CIRCULAR  1.8  0  0  0  1

[TIMESERIES]
;;Name  Time  mm/h
storm  0:00  0
storm  0:10  2
storm  0:20  4
storm  0:30  9
storm  0:40  14
storm  0:50  8
storm  1:00  3
storm  1:10  1
storm  1:20  0
storm  1:30  0
storm  1:40  0
storm  1:50  0
storm  2:00  0
storm  2:10  0
storm  2:20  0
storm  2:30  0
storm  2:40  6
storm  2:50  22
storm  3:00  48
storm  3:10  64
storm  3:20  35
storm  3:30  18
storm  3:40  9
storm  3:50  4
storm  4:00  2
storm  4:10  0
storm  4:20  0
storm  4:30  0
storm  4:40  0
storm  4:50  0
storm  5:00  0
storm  5:10  0
storm  5:20  0
storm  5:30  0
storm  5:40  5
storm  5:50  11
storm  6:00  16
storm  6:10  15
storm  6:20  17
storm  6:30  12
storm  6:40  6
storm  6:50  2
storm  7:00  0

[REPORT]
NODES Outfall
